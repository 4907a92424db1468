/**
 * Binds an instance's methods and getters to it. Vue and its like hand objects on behind a Proxy, through which
 * private fields cannot be read.
 */
export function bound<Instance extends object>(instance: Instance): Instance {
  let source = Object.getPrototypeOf(instance);
  for (; source !== Object.prototype; source = Object.getPrototypeOf(source)) {
    for (const [name, { get, value }] of Object.entries(Object.getOwnPropertyDescriptors(source))) {
      if (name === "constructor" || Object.hasOwn(instance, name)) continue;
      const member = get ? { get: get.bind(instance) } : { value: value.bind(instance), writable: true };
      Object.defineProperty(instance, name, { ...member, configurable: true });
    }
  }
  return instance;
}
