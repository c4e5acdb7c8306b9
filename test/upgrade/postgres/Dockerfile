# The release can take a backup only in a Postgres image that has pgBackRest's libraries, which the stock one lacks.
FROM postgres:17
RUN apt-get update && apt-get install -y --no-install-recommends pgbackrest && rm -rf /var/lib/apt/lists/*
