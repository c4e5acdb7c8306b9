FROM --platform=$BUILDPLATFORM node:22-trixie-slim AS build
WORKDIR /build
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY LICENSE tsconfig.json ./
COPY scripts/build.ts scripts/build-client.ts scripts/third-party.ts scripts/
COPY src src
# Database pods read these files as another user, whatever the umask of the checkout was.
RUN npm run build && mkdir /out && cp -r dist package.json LICENSE /out && chmod -R a+rX /out

# pg_dump must be as new as any member of a group. The two images may be different Debian releases, so it comes with its
# own loader and libraries.
FROM postgres:18 AS dump
RUN mkdir /out && cd /out \
  && cp -L $(ldd /usr/lib/postgresql/18/bin/pg_dump | grep -o '/[^ ]*') . \
  && cp -L /usr/lib/postgresql/18/bin/pg_dump . && mv ld-linux* loader

FROM node:22-trixie-slim AS node

FROM debian:trixie-slim
# The static tini is copied into database pods with node and the agent, to reap what Postgres leaves behind.
# So is pgBackRest. sshd serves a repository that is on a volume, and lets in only a user that it can look up.
# To install these packages would bring systemd and Perl, and generate private keys. So only their libraries are
# installed. They themselves are unpacked, and listed in status.d, where scanners look for such packages.
RUN apt-get update && mkdir /tmp/packages /var/lib/dpkg/status.d && cd /tmp/packages \
  && apt-get download tini pgbouncer pgbackrest openssh-server \
  && for package in *.deb; do \
    libraries=$(dpkg-deb --field "$package" Depends | tr , '\n' | grep -E '^ ?z?lib' | paste -sd,) \
    && apt-get satisfy -y --no-install-recommends "$libraries" \
    && dpkg-deb --extract "$package" / \
    && dpkg-deb --field "$package" >"/var/lib/dpkg/status.d/${package%%_*}" || exit; \
  done \
  && rm -rf /tmp/packages /var/lib/apt/lists/* /var/cache/apt/* /usr/share/man/* \
  && useradd --uid 65532 --no-create-home --home-dir / --password '*' pgbaton \
  && ln -s /opt/pgbaton/dist/pgbaton.js /usr/local/bin/pgbaton \
  && printf '#!/bin/sh\nexec /opt/pg_dump/loader --library-path /opt/pg_dump /opt/pg_dump/pg_dump "$@"\n' >/usr/local/bin/pg_dump \
  && chmod 755 /usr/local/bin/pg_dump
COPY --from=node /usr/local/bin/node /usr/local/bin/
COPY --from=dump /out /opt/pg_dump
LABEL org.opencontainers.image.title=pgbaton org.opencontainers.image.licenses=Apache-2.0
USER 65532:65532
ENTRYPOINT ["pgbaton"]
CMD ["--help"]
COPY --from=build /out /opt/pgbaton
