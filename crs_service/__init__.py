"""Contextual ranking and selection as a service. The public Python API is `crs_service.plugin`."""
