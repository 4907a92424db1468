import {
  BlobSASPermissions,
  type BlobServiceClient,
  generateBlobSASQueryParameters,
  StorageSharedKeyCredential,
  type UserDelegationKey,
} from "@azure/storage-blob";
import { DAY, HOUR, MINUTE, SECOND } from "../../base/durations.ts";
import type { PresignOptions } from "../../uploads/index.ts";
import type { AzureOptions } from "./client.ts";
import { attempt } from "./faults.ts";

/** The text that is signed differs by version, so an update of the SDK must not change the version. */
const SAS_VERSION = "2020-12-06";
/** How far Azure lets a clock be off. */
const CLOCK_SKEW = 15 * MINUTE;
const LONGEST_KEY_LIFE = 7 * DAY - CLOCK_SKEW;

/** Makes URLs with a shared access signature (SAS) that allows reading one blob. */
export class Presigner {
  readonly #service: BlobServiceClient;
  readonly #options: AzureOptions;
  #key?: UserDelegationKey;

  constructor(service: BlobServiceClient, options: AzureOptions) {
    this.#service = service;
    this.#options = options;
  }

  async url(
    key: string,
    wanted: Partial<PresignOptions> & { seconds: number },
    endpoint = this.#options.publicEndpoint ?? this.#options.endpoint,
  ): Promise<string> {
    const { account, container } = this.#options;
    const { credential } = this.#service;
    const grant = {
      version: SAS_VERSION,
      containerName: container,
      blobName: key,
      permissions: BlobSASPermissions.parse("r"),
      expiresOn: new Date(Date.now() + wanted.seconds * SECOND),
      contentType: wanted.type,
      contentDisposition: wanted.disposition,
      cacheControl: wanted.cacheControl,
    };
    const signature =
      credential instanceof StorageSharedKeyCredential
        ? generateBlobSASQueryParameters(grant, credential)
        : generateBlobSASQueryParameters(grant, await this.#delegationKey(grant.expiresOn), account);
    return `${endpoint}/${container}/${key.split("/").map(encodeURIComponent).join("/")}?${signature}`;
  }

  /** An identity signs with a key that Azure lends it. A key outlasts its first URL, so that more can share it. */
  async #delegationKey(until: Date): Promise<UserDelegationKey> {
    if (this.#key && this.#key.signedExpiresOn >= until) return this.#key;
    const now = Date.now();
    const end = new Date(Math.min(until.getTime() + HOUR, now + LONGEST_KEY_LIFE));
    this.#key = await attempt((options) =>
      this.#service.getUserDelegationKey(new Date(now - CLOCK_SKEW), end, options),
    );
    return this.#key;
  }
}
