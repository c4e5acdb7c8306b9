// A module of its own, so that the parser's WebAssembly is loaded only where a row filter is declared.
export { parse } from "libpg-query";
