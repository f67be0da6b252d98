#!/bin/sh
# Installs Muster outside the checkout, as a user would, and tries it there. What is installed is the
# output of `npm pack`, or else the argument, such as git+file://$PWD.
set -eu
cd "$(dirname "$0")/.."
prefix=$(mktemp -d)
trap 'rm -rf "$prefix"' EXIT

package=$prefix/$(cd "$prefix" && npm pack --silent "${1:-$OLDPWD}")
npm install --global --prefix "$prefix" --prefer-offline --no-audit --no-fund "$package"
MUSTER_TEST_PACKAGE=$prefix/lib/node_modules/muster-fleet npx jest --selectProjects package
