// @tus/server on @tus/s3-store. Plain JavaScript, so that no loader adds to its CPU time or memory.
import { createServer } from "node:http";
import { S3Store } from "@tus/s3-store";
import { Server } from "@tus/server";
import { announce } from "./announce.js";

const datastore = new S3Store({
  partSize: Number(process.env.PART_SIZE),
  s3ClientConfig: {
    bucket: process.env.PARTWAY_S3_BUCKET,
    endpoint: process.env.PARTWAY_S3_ENDPOINT,
    forcePathStyle: true,
    // Ceph refuses the SDK's default checksums. This and the next line only save it work.
    requestChecksumCalculation: "WHEN_REQUIRED",
    responseChecksumValidation: "WHEN_REQUIRED",
    expectContinueHeader: false,
  },
});
const tus = new Server({ path: "/files", datastore, relativeLocation: true });
announce(createServer((request, response) => tus.handle(request, response)));
