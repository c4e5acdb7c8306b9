FROM postgres:17
# The stock image also lists PostgreSQL's own repository, whose Patroni is not Debian's.
RUN rm -f /etc/apt/sources.list.d/pgdg.* \
  && apt-get update \
  && apt-get install -y --no-install-recommends patroni python3-kubernetes tini \
  && rm -rf /var/lib/apt/lists/* \
  && patroni --version
