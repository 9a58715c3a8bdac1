"""Planes, channels, tiles and lazy arrays: any array, cut to what the methods take."""
