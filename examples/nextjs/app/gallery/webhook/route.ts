import { verifyWebhook } from "partway-sdk/backend";
import { isIn, keepInGallery } from "@/lib/partway";

/** Saves a file whose tab has closed. After a failure here, the gateway tries again. */
export async function POST(request: Request) {
  const event = await verifyWebhook(request, { secret: process.env.PARTWAY_WEBHOOK_SECRET ?? "" });
  if (event.type === "upload.completed" && isIn("gallery", event.data.owner, event.data.key)) {
    await keepInGallery(event.data.owner, event.data.id).catch((error) => {
      // The user may have deleted it already.
      if (error.code !== "not_found") throw error;
    });
  }
  return new Response();
}
