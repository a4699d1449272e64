"""Fails at once unless JAX has the kind of device that is asked for: "gpu" or "cpu"."""

import sys

import jax


def required(kind):
    try:
        return jax.devices(kind)[0]
    except RuntimeError as error:
        raise SystemExit(
            f'JAX finds no {kind}: {error}\nInstall the extra "cuda12" or "cuda13", or pass '
            "DEVICE=cpu to use the CPU."
        ) from None


if __name__ == "__main__":
    print(f"Running on {required(sys.argv[1]).device_kind}")
