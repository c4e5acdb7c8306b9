#!/bin/bash
# usage: install-tools.sh [NAME...]    Links tools from the cache into .local/bin, and first fetches any that it lacks.
# NAME is kube-apiserver, etcd, kubectl, helm or kind. The default is what `npm test` needs.
. "$(dirname "$0")/environment.sh"
[ $# -gt 0 ] || set -- kube-apiserver etcd kubectl helm

module() {
  case $1 in
    kube-apiserver | kubectl) echo k8s.io/kubernetes ;;
    etcd) echo go.etcd.io/etcd/server/v3 ;;
    helm) echo helm.sh/helm/v4 ;;
    kind) echo sigs.k8s.io/kind ;;
    *) fail "no such tool: $1" ;;
  esac
}

mkdir -p .local/bin
compile=
for name; do
  source=$(module "$name")
  version=$(pinned "$source")
  released=$cache/releases/$name-$version
  # Kubernetes releases its API server for Linux only.
  if [ ! -x "$released" ] && { [ -x "$cache/source/bin/$name" ] || offline || [ "$name $(uname)" = "kube-apiserver Darwin" ]; }; then
    compile+=" $name"
    continue
  fi
  [ -x "$released" ] || scripts/download.sh "$name" "$version" "$released"
  ln -sf "$released" ".local/bin/$name"
done

[ -z "$compile" ] || scripts/offline/compile.sh "$cache/source" $compile
for name in $compile; do ln -sf "$cache/source/bin/$name" ".local/bin/$name"; done
[[ "$compile " != *" kind "* ]] || ln -sf "$PWD/scripts/offline/kind" .local/bin/kind
