/**
 * The path segment that `{owner}` stands for, in a grant's prefix and in a key template. The owner is
 * percent-encoded, not cleaned up like a name, so that no owner can name another's folder.
 */
export function ownerFolder(owner: string): string {
  // Lone surrogates all become one character in UTF-8.
  if (typeof owner !== "string" || owner === "" || /\p{Cs}/u.test(owner)) {
    throw new TypeError("An owner's folder needs the owner, as text.");
  }
  const percent = (byte: number): string => `%${byte.toString(16).toUpperCase().padStart(2, "0")}`;
  return owner.replace(/^[-.]|[^\w@.-]/gu, (character) =>
    Array.from(new TextEncoder().encode(character), percent).join(""),
  );
}
