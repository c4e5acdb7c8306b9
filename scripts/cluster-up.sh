#!/bin/bash
# Leaves a cluster that runs the operator as it is in this checkout. Run it again after a change.
. "$(dirname "$0")/environment.sh"

install_packages
npm run --silent build
scripts/create-cluster.sh
scripts/load-image.sh postgres:17
scripts/load-image.sh "$(operator_image)" .
scripts/install-chart.sh
