// Compiles pgbaton/client, with its types. It is checked without Node's types, since it also runs in browsers and apps.
import ts from "typescript";

export function buildClient(outDir: string): void {
  const program = ts.createProgram(["src/sync/client/index.ts"], {
    outDir,
    rootDir: "src/sync/client",
    target: ts.ScriptTarget.ES2022,
    module: ts.ModuleKind.ES2022,
    moduleResolution: ts.ModuleResolutionKind.Bundler,
    lib: ["lib.es2022.d.ts", "lib.webworker.d.ts"],
    types: [],
    strict: true,
    declaration: true,
    skipLibCheck: true,
    rewriteRelativeImportExtensions: true,
  });
  const [problem] = [...ts.getPreEmitDiagnostics(program), ...program.emit().diagnostics];
  if (problem)
    throw new Error(`${problem.file?.fileName ?? ""}: ${ts.flattenDiagnosticMessageText(problem.messageText, " ")}`);
}
