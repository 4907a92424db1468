"use client";

import { type UploadFile, useUploadFile, useUploads } from "partway-sdk/react";
import { type ReactNode, useEffect, useEffectEvent, useState } from "react";
import { addToGallery } from "./actions";

const BUTTONS = [
  ["choose", "Choose it again"],
  ["allow", "Continue"],
  ["retry", "Retry"],
  ["cancel", "Cancel"],
  ["dismiss", "Dismiss"],
] as const;

/** Takes dropped files, and shows those on their way in front of the saved ones, which are its children. */
export function Grid({ url, children }: { url: string; children: ReactNode }) {
  const uploads = useUploads({
    url,
    tokenUrl: "/gallery/token",
    name: "gallery",
    accept: "image/*,video/*",
    maxFileSize: "2GB",
    keepFiles: true,
  });
  return (
    <div {...uploads.getRootProps()} className="grid" data-dragging={uploads.isDragActive}>
      <button type="button" className="add" onClick={uploads.open}>
        Add pictures and videos <small>{uploads.notice || "or drop them here"}</small>
      </button>
      {uploads.files.map((file) => (
        <Tile key={file.key} file={file} />
      ))}
      {children}
    </div>
  );
}

/** One upload. It saves itself once it has completed, and then makes way for the saved file. */
function Tile({ file }: { file: UploadFile }) {
  const { upload, label, preview, status, message, percent, actions } = useUploadFile(file);
  const [unsaved, setUnsaved] = useState(false);
  const save = useEffectEvent((id: string) => addToGallery(id).then(actions.dismiss, () => setUnsaved(true)));
  const id = upload?.id;
  useEffect(() => {
    if (id && !unsaved) void save(id);
  }, [id, unsaved]);
  const offered: typeof actions = unsaved
    ? { ...actions, retry: () => setUnsaved(false) }
    : id
      ? {}
      : actions;

  return (
    <figure className="upload">
      {preview && <img src={preview} alt="" />}
      <div>
        <strong>{unsaved ? "Not saved yet" : id ? "Saving" : status}</strong>
        {percent !== undefined && <progress value={percent} max={100} aria-label={label} />}
        <small>{message}</small>
        <span>
          {BUTTONS.filter(([action]) => offered[action]).map(([action, text]) => (
            <button key={action} type="button" onClick={offered[action]}>
              {text}
            </button>
          ))}
        </span>
      </div>
      <figcaption>{label}</figcaption>
    </figure>
  );
}
