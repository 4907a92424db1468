import { type DetailedError, Upload, type UploadOptions } from "tus-js-client";

/** Sends bytes by tus-js-client, set up as docs/tus.md advises. Resolves to the id. */
export function sendByTus(url: string, bytes: Buffer, options: UploadOptions, signal: AbortSignal) {
  return new Promise<string>((resolve, reject) => {
    const upload = new Upload(bytes, {
      ...options,
      endpoint: `${url}/files`,
      retryDelays: Array(300).fill(1000),
      onAfterResponse(request, response) {
        options.onAfterResponse?.(request, response);
        if (request.getMethod() === "HEAD" && response.getStatus() >= 500)
          throw new Error("No node answered.");
      },
      onShouldRetry({ originalResponse }: DetailedError) {
        const status = originalResponse?.getStatus() ?? 500;
        return status >= 500 || [404, 409, 423, 429].includes(status);
      },
      onSuccess: () => resolve(upload.url.split("/").pop()),
      onError(error) {
        // The library does not retry the request that joins partials if its connection breaks.
        if (options.parallelUploads && "code" in error && !signal.aborted) upload.start();
        else reject(error);
      },
    });
    signal.addEventListener("abort", () => {
      reject(signal.reason);
      void upload.abort();
    });
    upload.start();
  });
}
