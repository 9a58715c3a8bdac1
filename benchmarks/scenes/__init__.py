"""The images, movies and noise that the benchmarks run on."""
