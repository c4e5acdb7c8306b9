import { defineConfig } from "vitest/config";

const project = (name, options = {}) => ({ test: { name, include: [`test/${name}/**/*.test.ts`], ...options } });
const slow = { testTimeout: 120_000, hookTimeout: 120_000 };

export default defineConfig({
  test: {
    // Real servers fail over on real clocks, so the files do not compete for the cores.
    fileParallelism: false,
    projects: [
      project("unit", { testTimeout: 120_000 }),
      project("postgres", slow),
      project("kube", slow),
      project("e2e", { testTimeout: 420_000, hookTimeout: 600_000 }),
    ],
  },
});
