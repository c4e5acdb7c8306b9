// The least that follows a shape, so that thousands of them leave the cores to the gateway.
import { Agent, get, type IncomingMessage } from "node:http";
import { readBody } from "../../src/runtime/http.ts";
import { tokenFor, type Address } from "./setup.ts";

export interface Place {
  handle?: string;
  offset: string;
}

export async function shapeReader(gateway: Address, user: string) {
  const agent = new Agent({ keepAlive: true, maxSockets: 1 });
  const headers = { authorization: `Bearer ${await tokenFor(user)}` };

  async function page({ handle, offset }: Place, isLive: boolean) {
    const path = `/v1/shape?table=tasks&offset=${offset}${handle ? `&handle=${handle}` : ""}${isLive ? "&live=true" : ""}`;
    const response = await new Promise<IncomingMessage>((resolve, reject) =>
      get({ ...gateway, agent, path, headers }, resolve).on("error", reject),
    );
    const body = await readBody(response);
    if (response.statusCode !== 200) throw new Error(`the gateway answered ${body}`);
    const messages = JSON.parse(body) as { value?: { title: string } }[];
    return {
      place: {
        handle: String(response.headers["electric-handle"]),
        offset: String(response.headers["electric-offset"]),
      },
      titles: messages.flatMap(({ value }) => value?.title ?? []),
      isUpToDate: "electric-up-to-date" in response.headers,
    };
  }

  /** Until it is up to date. */
  async function read(from: Place, isLive = false): ReturnType<typeof page> {
    const first = await page(from, isLive);
    if (first.isUpToDate) return first;
    const rest = await read(first.place);
    return { ...rest, titles: [...first.titles, ...rest.titles] };
  }
  return { read, close: () => agent.destroy() };
}
