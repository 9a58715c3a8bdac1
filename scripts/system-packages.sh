#!/bin/sh
# Make sure that Linux has the libraries that Qt and OpenGL need, and any packages named as
# arguments. Root installs what is missing; anyone else is shown the command.
set -eu

[ "$(uname)" = Linux ] || exit 0

packages="$* libgl1 libegl1 libgl1-mesa-dri libglx-mesa0 libfontconfig1 fonts-dejavu-core
libdbus-1-3 libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 libxcb-image0 libxcb-keysyms1
libxcb-render-util0 libxcb-shape0 libxcb-xinerama0"

if ! command -v apt-get >/dev/null; then
    echo "If napari does not start, install this system's equivalents of:" $packages >&2
    exit 0
fi

missing=
for package in $packages; do
    dpkg-query --show --showformat='${Status}\n' "$package" 2>/dev/null | grep -q 'ok installed' ||
        missing="$missing $package"
done
# GLib's package has another name on newer systems, which this one still resolves to.
PATH="$PATH:/sbin" ldconfig -p | grep -q libglib-2.0.so.0 || missing="$missing libglib2.0-0"
[ -n "$missing" ] || exit 0

if [ "$(id -u)" != 0 ]; then
    echo "napari needs system packages that are missing. Install them with:" >&2
    echo "    sudo apt-get update && sudo apt-get install$missing" >&2
    exit 1
fi
apt-get update
DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends $missing
