"""`python -m gpu_pricer` is the gpu-pricer command."""

from .cli.main import run

if __name__ == "__main__":
    run()
