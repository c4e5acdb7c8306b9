name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

env:
  # The container registry. For another than GitHub's, set this variable and the secrets that the login step names.
  REGISTRY: ${{ vars.REGISTRY || 'ghcr.io' }}

jobs:
  # A tag that disagrees with the checkout stops here, before hours of tests.
  dry-run:
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with: { persist-credentials: false }
      - uses: actions/setup-node@820762786026740c76f36085b0efc47a31fe5020 # v7.0.0
        with: { node-version: 24 }
      - run: npm ci --ignore-scripts --no-audit --no-fund
      - run: npm run release -- --dry-run

  ci:
    needs: dry-run
    uses: ./.github/workflows/ci.yaml

  long-tests:
    needs: dry-run
    uses: ./.github/workflows/long-tests.yaml

  publish:
    needs: [ci, long-tests]
    runs-on: ubuntu-24.04
    timeout-minutes: 120
    permissions:
      contents: write # the GitHub release
      packages: write # the image and the chart
      id-token: write # signing with no key
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with: { persist-credentials: false }
      - uses: actions/setup-node@820762786026740c76f36085b0efc47a31fe5020 # v7.0.0
        with: { node-version: 24 }
      - uses: docker/setup-qemu-action@96fe6ef7f33517b61c61be40b68a1882f3264fb8 # v4.2.0
        with: { platforms: arm64 }
      - uses: docker/setup-buildx-action@37fe631027851001ddb9b187196cc803df7f5f0e # v4.3.0
      - uses: sigstore/cosign-installer@6f9f17788090df1f26f669e9d70d6ae9567deba6 # v4.1.2
      - run: npm ci --ignore-scripts --no-audit --no-fund
      - name: Log in to the registry
        env:
          USERNAME: ${{ secrets.REGISTRY_USERNAME || github.actor }}
          # GitHub's token is sent to no other registry.
          PASSWORD: ${{ secrets.REGISTRY_PASSWORD || (!vars.REGISTRY && github.token) || '' }}
        run: |
          [ -n "$PASSWORD" ] || { echo "::error::Set the secrets REGISTRY_USERNAME and REGISTRY_PASSWORD for $REGISTRY."; exit 1; }
          docker login "$REGISTRY" --username "$USERNAME" --password-stdin <<<"$PASSWORD"
          helm registry login "$REGISTRY" --username "$USERNAME" --password-stdin <<<"$PASSWORD"
      - run: npm run release -- --publish --only image chart github
        env:
          GH_TOKEN: ${{ github.token }}

  # Apart from the rest, so that it can be run again alone, and so that no other step sees npm's token.
  npm:
    needs: publish
    runs-on: ubuntu-24.04
    timeout-minutes: 20
    permissions:
      contents: read
      id-token: write # provenance, and trusted publishing
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with: { persist-credentials: false }
      - uses: actions/setup-node@820762786026740c76f36085b0efc47a31fe5020 # v7.0.0
        with: { node-version: 24 }
      - run: npm ci --ignore-scripts --no-audit --no-fund
      - name: Publish to npm
        env:
          NPM_TOKEN: ${{ secrets.NPM_TOKEN }}
        run: |
          registry=$(npm config get registry)
          [ -z "$NPM_TOKEN" ] || echo "${registry#https:}:_authToken=\${NPM_TOKEN}" >>~/.npmrc
          npm run release -- --publish --only npm
