"""Commits a transaction exactly once with psycopg 3, whatever happens to the connection. See docs/at-most-once.md."""

import time

import psycopg

RETRY_SECONDS = 0.1


def is_lost_server(error):
    """The connection broke, or reached a server that is starting, stopping or no longer the writer."""
    if error.sqlstate is None:
        return isinstance(error, psycopg.OperationalError)
    return error.sqlstate.startswith(("08", "57P", "25006"))


def commit(connection):
    """Returns whether it is sure. A commit whose wait for the standbys is cancelled succeeds with only a warning."""
    if connection.info.transaction_status == psycopg.pq.TransactionStatus.INERROR:
        raise RuntimeError("the transaction had failed, and was rolled back")
    severities = []
    connection.add_notice_handler(lambda notice: severities.append(notice.severity_nonlocalized))
    connection.commit()
    return "WARNING" not in severities


def outcome_of(connect, token):
    """Asks until it gets an answer, which counts only once its own transaction is committed."""
    while True:
        try:
            with connect() as connection:
                connection.execute("set transaction isolation level read committed")
                (outcome,) = connection.execute("select pgbaton.outcome(%s)", [token]).fetchone()
                if commit(connection):
                    return outcome
        except psycopg.Error as error:
            if not is_lost_server(error):
                raise
        time.sleep(RETRY_SECONDS)


def exactly_once(connect, work, on_outcome=None):
    """`work` gets a connection in an open transaction. It may run several times, and one of those is committed.

    `connect` returns a connection that is not in autocommit mode, such as `lambda: psycopg.connect(uri)`.
    """
    while True:
        in_doubt = None
        try:
            with connect() as connection:
                token, _ = connection.execute("select token, pgbaton.once(token) from pgbaton.token() token").fetchone()
                result = work(connection)
                in_doubt = token
                if commit(connection):
                    return result
        except psycopg.Error as error:
            if not is_lost_server(error):
                raise
        if in_doubt is not None:
            outcome = outcome_of(connect, in_doubt)
            if on_outcome:
                on_outcome(outcome)
            if outcome == "committed":
                return result
            if outcome == "unknown":
                raise RuntimeError(f"the outcome of transaction {in_doubt} is no longer known")
        time.sleep(RETRY_SECONDS)
