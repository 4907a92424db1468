import { hasErrno } from "../../base/fs/errno.ts";
import { type Driver, ENDPOINT, matching } from "../driver.ts";

/** Azure Blob Storage. Its SDK is an optional peer dependency, because it would add 75 MB to every install. */
export const azureDriver: Driver = {
  form: "azblob://account/container",
  place: /^([a-z\d]{3,24})\/([a-z\d][a-z\d-]{1,61}[a-z\d])$/,
  parameters: {
    endpoint: ENDPOINT,
    publicEndpoint: ENDPOINT,
    clientId: matching("the client id of a managed identity or an app", /^[\da-f-]{36}$/i),
  },
  secrets: ["ACCOUNT_KEY"],

  async open({ names: [account = "", container = ""], parameters }, { secrets, env }) {
    const { endpoint = `https://${account}.blob.core.windows.net`, publicEndpoint, clientId } = parameters;
    const [key, keyVariable] = [secrets.get("ACCOUNT_KEY"), secrets.variable("ACCOUNT_KEY")];
    if (!key && !endpoint.startsWith("https:")) {
      throw new Error(`An Azure identity needs an https:// endpoint. For any other, set ${keyVariable}.`);
    }
    const { AzureStore } = await import("./store.ts").catch(explainMissingSdk);
    const credential =
      key ?? (await import("./identity.ts").catch(explainMissingSdk)).findIdentity(env, clientId);
    const objects = new AzureStore({ account, container, endpoint, publicEndpoint, credential, keyVariable });
    return { objects, check: () => objects.check(), close: async () => objects.close() };
  },
};

function explainMissingSdk(cause: unknown): never {
  if (!hasErrno(cause, "ERR_MODULE_NOT_FOUND")) throw cause;
  throw new Error("An azblob:// store needs Azure's SDK: npm install @azure/storage-blob @azure/identity", {
    cause,
  });
}
