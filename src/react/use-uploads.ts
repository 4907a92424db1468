import { useEffect, useInsertionEffect, useMemo, useRef, useState, useSyncExternalStore } from "react";
import * as ReactDom from "react-dom";
import { describeFile } from "../page/field/file-info.ts";
import type {
  FieldFile,
  FieldOptions,
  FieldState,
  FileInfo,
  FileWords,
  Summary,
} from "../page/field/index.ts";
import { UploadField } from "../page/field/upload-field.ts";
import { percentOf } from "../page/texts/figures.ts";
import { Translator } from "../page/texts/translator.ts";
import { type Dropzone, useDropzone } from "./use-dropzone.ts";

export interface UploadsOptions extends FieldOptions {
  disabled?: boolean;
}

/** A file of `useUploads`. The object stays the same while the file's progress changes. */
export interface UploadFile extends Pick<FieldFile, "key"> {
  /** @internal */
  source: { file: FieldFile; translator: Translator };
}

export interface Uploads
  extends Dropzone,
    Omit<FieldState, "files" | "summary">,
    Pick<UploadField, "submit" | "clear"> {
  /** In the order of adding. Give each to `useUploadFile`, in a component of its own. */
  files: readonly UploadFile[];
  add(files: Iterable<File>): void;
  retryFailed(): void;
  pauseAll(): void;
  resumeAll(): void;
  /** @internal */
  source: { field: UploadField; translator: Translator };
}

/** An upload field without an interface. It renders again when files come, go or end, but not for progress. */
export function useUploads(options: UploadsOptions = {}): Uploads {
  const latest = useLatest({ ...options, locked: useFormIsPending() || options.locked });
  const [{ field, ...methods }] = useState(() => {
    const field = new UploadField(() => latest.current);
    return {
      field,
      add: (files: Iterable<File>) => field.add(files),
      retryFailed: () => field.applyToAll("retry"),
      pauseAll: () => field.applyToAll("pause"),
      resumeAll: () => field.applyToAll("resume"),
    };
  });
  useEffect(() => field.update());

  const translator = Translator.of(options);
  const toUploadFile = useMemo(() => uploadFileCache(translator), [translator]);
  const fieldFiles = useField(field, "files");
  const locked = useField(field, "locked");
  return {
    ...methods,
    ...useDropzone(field, { ...options, disabled: options.disabled || locked }),
    submit: field.submit,
    clear: field.clear,
    files: useMemo(() => fieldFiles.map(toUploadFile), [fieldFiles, toUploadFile]),
    ids: useField(field, "ids"),
    busy: useField(field, "busy"),
    locked,
    notice: useField(field, "notice"),
    problem: useField(field, "problem"),
    source: { field, translator },
  };
}

/** One file's state and its words. Only the component that calls this renders again for the file's progress. */
export function useUploadFile({ source: { file, translator } }: UploadFile): FileInfo & FileWords {
  const read = (): FileInfo => file.info;
  const info = useSyncExternalStore(file.subscribe, read, read);
  return useMemo(() => ({ ...info, ...describeFile(info, translator) }), [info, translator]);
}

/** The counts and the progress of all files together, for an overall bar. */
export function useUploadSummary({
  source: { field, translator },
}: Uploads): Summary & Pick<FileWords, "status" | "facts" | "percent"> {
  const summary = useField(field, "summary");
  const { progress } = summary;
  return {
    ...summary,
    status: translator.summary(summary),
    facts: translator.progress(progress),
    percent: percentOf(progress),
  };
}

/** A field is empty until React subscribes, so a server and the first render in the browser agree. */
function useField<Name extends keyof FieldState>(field: UploadField, name: Name): FieldState[Name] {
  const read = (): FieldState[Name] => field.state[name];
  return useSyncExternalStore(field.subscribe, read, read);
}

/** Whether the action of the form around the component is running. React 18 has no actions. */
export function useFormIsPending(): boolean {
  return !!(ReactDom as Partial<typeof ReactDom>).useFormStatus?.().pending;
}

/** The value of the latest committed render, for callbacks that outlive renders. */
export function useLatest<Value>(value: Value): { readonly current: Value } {
  const latest = useRef(value);
  // An insertion effect runs before any other effect, even a child's, can read the value.
  useInsertionEffect(() => {
    latest.current = value;
  });
  return latest;
}

/** Gives each file one object for each language, so that a memoised row renders again only when that changes. */
function uploadFileCache(translator: Translator): (file: FieldFile) => UploadFile {
  const made = new WeakMap<FieldFile, UploadFile>();
  return (file) => {
    const uploadFile = made.get(file) ?? { key: file.key, source: { file, translator } };
    made.set(file, uploadFile);
    return uploadFile;
  };
}
