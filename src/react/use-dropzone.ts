import {
  type ChangeEvent,
  type ClipboardEvent,
  type DragEvent,
  type HTMLAttributes,
  type InputHTMLAttributes,
  useState,
} from "react";
import type { Limits } from "../page/field/limits.ts";
import type { UploadField } from "../page/field/upload-field.ts";

export interface Dropzone {
  /** Whether files are being dragged over the element that has the root props. */
  isDragActive: boolean;
  /** Makes an element take the files and folders that are dropped on it or pasted in it. */
  getRootProps(): Pick<HTMLAttributes<HTMLElement>, "onDragOver" | "onDragLeave" | "onDrop" | "onPaste">;
  /** Makes an `input` a file input that adds what is chosen. It has no `name`, so its form sends no bytes. */
  getInputProps(): InputHTMLAttributes<HTMLInputElement>;
  /** Opens the browser's dialog. Call it from a click. */
  open(): void;
  openFolder(): void;
}

export function useDropzone(
  field: UploadField,
  { accept, maxFiles, disabled }: Limits & { disabled?: boolean },
): Dropzone {
  const [isDragActive, setDragActive] = useState(false);
  const offersFiles = (transfer: DataTransfer): boolean => !disabled && transfer.types.includes("Files");

  function take(event: DragEvent | ClipboardEvent, transfer: DataTransfer): void {
    setDragActive(false);
    if (!offersFiles(transfer)) return;
    event.preventDefault();
    field.add(transfer);
  }

  return {
    isDragActive,
    open: () => void (disabled || field.choose()),
    openFolder: () => void (disabled || field.choose("folder")),
    getRootProps: () => ({
      onDragOver(event) {
        if (!offersFiles(event.dataTransfer)) return;
        event.preventDefault();
        setDragActive(true);
      },
      onDragLeave({ currentTarget, relatedTarget }) {
        if (!currentTarget.contains(relatedTarget as Node | null)) setDragActive(false);
      },
      onDrop: (event) => take(event, event.dataTransfer),
      onPaste: (event) => take(event, event.clipboardData),
    }),
    getInputProps: () => ({
      type: "file",
      accept,
      disabled,
      multiple: maxFiles !== 1,
      onChange({ currentTarget }: ChangeEvent<HTMLInputElement>) {
        field.add(currentTarget.files ?? []);
        // Without a reset, choosing the same file again fires no change event.
        currentTarget.value = "";
      },
    }),
  };
}
