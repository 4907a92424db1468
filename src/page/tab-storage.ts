/** Text that outlives a refresh but not the tab. Where the browser forbids storage, it is simply not kept. */
export function recall(key: string): string | undefined {
  try {
    return sessionStorage.getItem(`partway ${key}`) ?? undefined;
  } catch {
    return undefined;
  }
}

export function keep(key: string, text: string): void {
  try {
    if (text) sessionStorage.setItem(`partway ${key}`, text);
    else sessionStorage.removeItem(`partway ${key}`);
  } catch {
    // See above.
  }
}
