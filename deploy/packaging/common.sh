# shellcheck shell=bash
# What a program says of itself.

version_of() { "$1" --version | cut -d' ' -f2; }

# The oldest glibc that runs it, such as 2.30.
glibc_of() { readelf --version-info "$1" | grep -oP 'Name: GLIBC_\K[0-9]+\.[0-9]+' | sort -V | tail -n 1; }
