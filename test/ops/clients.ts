import { Upload } from "tus-js-client";
import { createClient } from "../../src/client/index.ts";
import { defer } from "../support/cleanup.ts";

/** Partway's client with its defaults, closed after the test. */
export function clientOf(url: string, token?: string) {
  const client = createClient({ url, token });
  defer(() => client.close());
  return client;
}

/** Uploads with tus-js-client's defaults. Resolves to the upload's id and the method of each request. */
export function tusUpload(url: string, bytes: Buffer) {
  const methods: string[] = [];
  return new Promise<{ id: string; methods: string[] }>((resolve, onError) => {
    const upload = new Upload(bytes, {
      endpoint: `${url}/files`,
      onBeforeRequest: (request) => void methods.push(request.getMethod()),
      onSuccess: () => resolve({ id: upload.url.split("/").pop(), methods }),
      onError,
    });
    defer(() => upload.abort());
    upload.start();
  });
}
