// A release's version, and the address of each of its parts.

export interface ReleaseFlags {
  tag: string;
  repository: string;
  registry: string;
  server: string;
}

export interface Release {
  tag: string;
  version: string;
  prerelease: boolean;
  /** OWNER/NAME */
  repository: string;
  homepage: string;
  /** With no tag. */
  image: string;
  /** The path in the registry under which the chart is `pgbaton`. */
  charts: string;
}

// Semantic versioning, less the `+build` that an image's tag cannot hold.
const NUMBER = "(0|[1-9]\\d*)";
const LABEL = `(${NUMBER}|\\d*[A-Za-z-][\\dA-Za-z-]*)`;
const TAG = new RegExp(`^v${NUMBER}\\.${NUMBER}\\.${NUMBER}(-${LABEL}(\\.${LABEL})*)?$`);

export function describeRelease({ tag, repository, registry, server }: ReleaseFlags): Release {
  if (!TAG.test(tag)) throw new Error(`the tag "${tag}" is not a version. Write it as v1.2.3 or v1.2.3-rc.1.`);
  const owner = /^([A-Za-z\d][A-Za-z\d_-]*)\/[\w.-]+$/.exec(repository)?.[1];
  if (!owner) throw new Error(`--repository is "${repository}". Write it as OWNER/NAME.`);
  if (!/^(localhost|[a-z\d-]+(\.[a-z\d-]+)+)(:\d+)?$/.test(registry))
    throw new Error(`--registry is "${registry}". Give a host such as registry.example, with no scheme and no path.`);
  if (!/^https:\/\/[^/\s]+\/?$/.test(server)) throw new Error(`--server is "${server}". Write it as https://HOST.`);

  // A registry refuses capitals, which GitHub allows.
  const home = `${registry}/${owner.toLowerCase()}`;
  return {
    tag,
    version: tag.slice(1),
    prerelease: tag.includes("-"),
    repository,
    homepage: `${server.replace(/\/$/, "")}/${repository}`,
    image: `${home}/pgbaton`,
    charts: `${home}/charts`,
  };
}
