#!/usr/bin/env bash
# Writes the Python messages for protos/ into DIR (by default, their place in crs_client).
set -euo pipefail
cd "$(dirname "$0")"
out=${1:-../clients/python/crs_client/proto}

# Code from an old protoc runs on every later protobuf, so this pin sets our lower bound.
uv tool run --quiet --python 3.11 --from grpcio-tools==1.62.3 --with 'setuptools<80' \
  python -W ignore -m grpc_tools.protoc -I. --python_out="$out" --pyi_out="$out" crs/v1/*.proto

# The messages live inside crs_client, so that we claim no top-level `crs` package.
for file in "$out"/crs/v1/*; do
  sed -e 's/^from crs\.v1 import/from . import/' \
    -e "s/'crs\.v1\.\([a-z]*_pb2\)'/'crs_client.proto.\1'/" "$file" >"$out/${file##*/}"
done
rm -r "$out/crs"
