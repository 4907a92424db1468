import type { Log } from "../base/log.ts";
import type { StoreAddress } from "../storage/driver.ts";
import { folderAddress, openStore, parseStoreUrl } from "../storage/drivers.ts";
import { ObjectStores } from "../uploads/index.ts";
import type { Extensions } from "./options.ts";
import { parseNamedStore } from "./settings/named-stores.ts";
import type { Settings } from "./settings/table.ts";

/** Opens the stores of the settings beside the app's own. Rejects, leaving nothing open, if one cannot be opened. */
export async function openObjectStores(
  settings: Settings,
  extensions: Extensions,
  log: Log,
): Promise<ObjectStores> {
  const { objectStore, objectStores = {}, s3Credentials } = extensions;
  const stores = new ObjectStores(log, settings.defaultStore);
  if (objectStore) stores.add(undefined, { objects: objectStore });
  try {
    for (const address of storeAddresses(settings)) {
      if (address.name || !objectStore)
        stores.add(address.name, await openStore(address, { s3Credentials, log }));
    }
  } catch (error) {
    await stores.close();
    throw error;
  }
  for (const [name, objects] of Object.entries(objectStores)) stores.add(name, { objects });
  return stores;
}

/** Every store that the settings name. The bucket or the data folder comes first, unless `defaultStore` replaces it. */
export function storeAddresses(settings: Settings): StoreAddress[] {
  const named = settings.stores.map(parseNamedStore);
  if (settings.defaultStore) return named;
  if (!settings.s3Bucket) return [folderAddress(settings.dataDir), ...named];
  const parameters = {
    endpoint: settings.s3Endpoint,
    publicEndpoint: settings.s3PublicEndpoint,
    addressing: settings.s3Addressing,
    region: settings.s3Region,
    sse: settings.s3Sse,
    kmsKeyId: settings.s3KmsKeyId,
    storageClass: settings.s3StorageClass,
  };
  return [{ ...parseStoreUrl(`s3://${settings.s3Bucket}`), parameters }, ...named];
}
