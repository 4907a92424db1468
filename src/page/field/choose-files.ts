import { type PickedFile, pickFiles } from "../../client/index.ts";

export async function chooseFiles(...args: Parameters<typeof pickFiles>): Promise<PickedFile[]> {
  return (await pickFiles(...args)) ?? [];
}

/** Asks for one file on behalf of an entry. */
export async function askForFile(onChosen: (picked: PickedFile) => void): Promise<void> {
  const [picked] = await chooseFiles("file");
  if (picked) onChosen(picked);
}
