"use client";

import type { ReactNode } from "react";
import { useFormStatus } from "react-dom";

/** Keeps a second click from saving the form twice. */
export function SaveButton({ children, disabled }: { children: ReactNode; disabled?: boolean }) {
  return (
    <button type="submit" disabled={useFormStatus().pending || disabled}>
      {children}
    </button>
  );
}
