#!/bin/sh
# Run a command that opens napari: on the screen if there is one, else on a virtual one.
set -eu

here=$(dirname "$0")
if [ "$(uname)" != Linux ] || [ -n "${DISPLAY:-}${WAYLAND_DISPLAY:-}" ]; then
    sh "$here/system-packages.sh" || true
    exec "$@"
fi
sh "$here/system-packages.sh" xvfb xauth
# Qt's offscreen platform, which headless machines often preset, has no OpenGL.
QT_QPA_PLATFORM=xcb exec xvfb-run --auto-servernum --server-args="-screen 0 1600x1000x24" "$@"
