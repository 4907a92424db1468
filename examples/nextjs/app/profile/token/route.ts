import { signToken } from "partway-sdk/backend";
import { gateway } from "@/lib/partway";
import { currentUser } from "@/lib/user";

export async function GET() {
  const owner = await currentUser();
  const grant = {
    prefix: "users/{owner}/avatar",
    types: ["image/*"],
    maxFileSize: "10MB",
    confirmWithin: "24h",
    delete: false,
  };
  return new Response(await signToken({ ...gateway, owner, grant }));
}
