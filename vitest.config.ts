import { defineConfig } from "vitest/config";

const project = (name, options = {}) => ({ test: { name, include: [`test/${name}/**/*.test.ts`], ...options } });
const slow = { testTimeout: 180_000, hookTimeout: 120_000 };

export default defineConfig({
  test: {
    // The tests of real servers mostly wait. Many more at once would starve them into failovers.
    maxWorkers: 3,
    projects: [
      project("unit", { testTimeout: 120_000 }),
      project("postgres", slow),
      project("kube", slow),
      project("image", slow),
      project("package", { testTimeout: 420_000, hookTimeout: 600_000 }),
      project("kubelet", { testTimeout: 900_000, hookTimeout: 900_000, bail: 1 }),
      project("upgrade", { testTimeout: 420_000, hookTimeout: 900_000, bail: 1 }),
      project("e2e", { testTimeout: 420_000, hookTimeout: 600_000, fileParallelism: false }),
    ],
  },
});
