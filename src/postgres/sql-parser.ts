// A module of its own, so that the parser's WebAssembly is loaded only where SQL is parsed.
export { parse, type A_Const, type A_Expr, type Node } from "libpg-query";
