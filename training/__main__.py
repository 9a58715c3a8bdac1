"""`python -m training`: make the examples, train on them, and write the weights."""

import argparse
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path

WEIGHTS = Path(__file__).parents[1] / "src/napari_ria/ria/learned"
_SHARD = 50


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("kind", nargs="?", choices=["frames", "stacks"], default="frames")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--examples", type=int, default=4800, help="0.9 MB, or 3 MB for a stack")
    parser.add_argument("--steps", type=int, default=24_000)
    parser.add_argument("--start", type=Path, help="weights to fine-tune, in place of random ones")
    parser.add_argument("--folder", type=Path, default=Path("training-run"), help="for resuming")
    parser.add_argument("--output", type=Path, help="by default the package's own weights")
    options = parser.parse_args()
    if min(options.examples, options.steps) < 1 or options.seed < 0:
        parser.error("--examples and --steps must be at least 1, and --seed at least 0")

    # The examples are made by one process for each core, with one thread in each.
    os.environ.update(NUMBA_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    from napari_ria.ria.compiling import prepare_kernels

    from .descent import export, train
    from .examples import write_shard

    prepare_kernels()
    folder = options.folder / f"{options.kind}-seed-{options.seed}-examples-{options.examples}"
    folder.mkdir(parents=True, exist_ok=True)
    everything = range(options.examples)
    parts = [everything[first : first + _SHARD] for first in everything[::_SHARD]]
    shards = [folder / f"examples-{index:03}.npy" for index in range(len(parts))]
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        written = pool.map(write_shard, shards, repeat(options.kind), repeat(options.seed), parts)
        for done, _ in enumerate(written, 1):
            print(f"examples: {done} of {len(shards)} parts", flush=True)
    checkpoint = folder / f"{'fine-tuning' if options.start else 'training'}-of-{options.steps}.pt"
    output = options.output or WEIGHTS / f"{options.kind}.npz"
    network = train(options.kind, shards, checkpoint, options.seed, options.steps, options.start)
    export(network, output)
    print(f"wrote {output}")


if __name__ == "__main__":
    main()
