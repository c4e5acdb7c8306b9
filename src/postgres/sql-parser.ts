// A module of its own, so that the parser's WebAssembly is loaded only where SQL is parsed.
export { parse } from "libpg-query";
