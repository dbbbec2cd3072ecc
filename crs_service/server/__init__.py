"""gRPC and HTTP, both thin over one service layer."""
