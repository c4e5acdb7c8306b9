// Parses the messages of Postgres's own output plugin.
import { PgoutputPlugin, type Pgoutput } from "pg-logical-replication";
import { BinaryReader } from "pg-logical-replication/dist/output-plugins/pgoutput/binary-reader.js";

export type { Pgoutput };

// The library's decoder drops a U+FEFF at the start of a value, taking it for a byte order mark.
BinaryReader.prototype.decodeText = (bytes) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString();

/** Values stay as Postgres prints them: parsing would round big numbers and times. */
export class TextPlugin extends PgoutputPlugin {
  override parse(buffer: Buffer): Pgoutput.Message {
    const message = super.parse(buffer);
    if (message.tag === "relation") for (const column of message.columns) column.parser = (text: unknown) => text;
    return message;
  }
}
