import { beforeAll, test } from "vitest";
import { runPage } from "./console-page.ts";
import { loadImages } from "./upgrading.ts";

beforeAll(() => loadImages(15, 18), 1_200_000);

const mask = (output) => output.replace(/\b\d+ ms\b/g, "PAUSE").replace(/^Data .*$/m, "Data SIZE");

/** The lines of progress, which each begin with a phase. */
const shorten = (output) => output.replace(/^[A-Z][a-z]+(ing|y): .*\n/gm, "");

test("the commands of the guide to upgrades succeed, and print what the page shows", () =>
  runPage("docs/upgrading.md", { namespace: "e2e-upgrade-guide", mask, shorten }));
