/** `npm version` copies this from package.json, which an app that bundles the gateway does not have at hand. */
export const VERSION = "0.3.0";
