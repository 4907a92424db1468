/** A session's place in a listing. */
export interface Position {
  createdAt: number;
  id: string;
}

export function newestFirst(a: Position, b: Position): number {
  return b.createdAt - a.createdAt || Number(b.id > a.id) - Number(b.id < a.id);
}
