#!/bin/bash
# Leaves a cluster that runs the operator as it is in this checkout. Run it again after a change.
. "$(dirname "$0")/environment.sh"

if offline; then step "Offline: tools and images are built from Go modules, Debian, conda-forge and npm, and kept for next time"; fi
install_packages
npm run --silent build
scripts/create-cluster.sh
scripts/load-postgres.sh 17
scripts/load-operator.sh
scripts/install-chart.sh
