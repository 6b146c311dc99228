"""The gpu-pricer command."""
