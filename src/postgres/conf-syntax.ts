const ESCAPES: Record<string, string> = { "'": "''", "\\": "\\\\", "\n": "\\n", "\r": "\\r", "\0": "" };

/** postgresql.conf. A value stays one value, whatever it holds. */
export const renderSettings = (settings: Record<string, string>): string =>
  Object.entries(settings)
    .map(([name, value]) => `${name} = '${value.replace(/['\\\n\r\0]/g, (found) => ESCAPES[found] ?? found)}'\n`)
    .join("");

/** A libpq connection string. */
export const renderConninfo = (options: Record<string, string>): string =>
  Object.entries(options)
    .map(([name, value]) => `${name}='${value.replace(/['\\]/g, "\\$&")}'`)
    .join(" ");
