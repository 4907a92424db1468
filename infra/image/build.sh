#!/usr/bin/env bash
# Builds the Dockerfile and tries the image, with neither Docker nor an image registry: the base is made here,
# from Debian's packages and a Node binary. Run it as root, with buildah and debootstrap installed.
#
#   NODE   the binary to put in the base; by default the one on the PATH
#   WORK   a folder for about 5 GB, which is kept; by default a temporary one, which is not
set -euo pipefail
cd "$(dirname "$0")/../.."

for program in buildah debootstrap; do
  command -v "$program" >/dev/null || { echo "Install $program first: apt-get install $program" >&2; exit 1; }
done
if [ -z "${WORK:-}" ]; then
  WORK=$(mktemp -d)
  trap 'rm -rf --one-file-system "$WORK"' EXIT
fi
export BUILDAH_ISOLATION=chroot
buildah() { command buildah --root "$WORK/storage" --runroot "$WORK/run" --storage-driver vfs "$@"; }

if ! buildah inspect --type image partway-base &>/dev/null; then
  [ -d "$WORK/debian" ] || debootstrap --variant=minbase --include=ca-certificates bookworm "$WORK/debian"
  base=$(buildah from scratch)
  buildah add --quiet "$base" "$WORK/debian/" /
  buildah add --quiet "$base" "$(realpath "${NODE:-$(command -v node)}")" /usr/local/bin/node
  buildah add --quiet "$base" "$(dirname "$(realpath "$(command -v npm)")")/.." /usr/local/lib/node_modules/npm
  buildah config --env PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$base"
  buildah run "$base" ln -s ../lib/node_modules/npm/bin/npm-cli.js /usr/local/bin/npm
  buildah run "$base" sh -c 'apt-get update -qq && apt-get install -qq libatomic1 && rm -rf /var/lib/apt/lists/*'
  buildah commit --quiet --rm "$base" partway-base
fi

# The build takes its packages from this machine's npm cache, which the next line fills.
lock="$WORK/lock"
mkdir -p "$lock" && cp package.json package-lock.json "$lock"
npm --prefix "$lock" ci --include=dev --ignore-scripts --prefer-offline --no-audit --no-fund --loglevel=error
echo offline=true >"$lock/npmrc"
buildah build --pull-never --build-arg BASE_IMAGE=localhost/partway-base --tag partway \
  --volume "$(npm config get cache):/root/.npm" --volume "$lock/npmrc:/root/.npmrc:ro" .

container=$(buildah from --pull-never partway)
buildah inspect --type image partway >"$WORK/image.json"
node --import tsx infra/image/try.ts "$(buildah mount "$container")" "$WORK/image.json"
buildah rm "$container" >/dev/null
