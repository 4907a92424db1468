import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { type RedisService, type S3Service, type Source, TEST_CREDENTIALS, TEST_REGION } from "./service.ts";

// Imported on demand: it takes a second to load, which a machine without Docker need not pay.
const testcontainers = () => import("testcontainers");

export async function dockerAnswers(env: NodeJS.ProcessEnv): Promise<boolean> {
  const sockets = [
    "/var/run/docker.sock",
    join(homedir(), ".docker/run/docker.sock"),
    join(homedir(), ".docker/desktop/docker.sock"),
    ...(env.XDG_RUNTIME_DIR ? [join(env.XDG_RUNTIME_DIR, "docker.sock")] : []),
  ];
  if (!env.DOCKER_HOST && !sockets.some((socket) => existsSync(socket))) return false;
  const { getContainerRuntimeClient } = await testcontainers();
  return getContainerRuntimeClient().then(
    () => true,
    () => false,
  );
}

export function redisInDocker(image: string): Source<RedisService> {
  return {
    description: `${image} in Docker`,
    prepare: () => pull(image),
    async start() {
      const { GenericContainer, Wait } = await testcontainers();
      const container = await new GenericContainer(image)
        .withExposedPorts(6379)
        .withWaitStrategy(Wait.forLogMessage("Ready to accept connections"))
        .start();
      return {
        url: `redis://${container.getHost()}:${container.getMappedPort(6379)}`,
        stop: async () => void (await container.stop()),
      };
    },
  };
}

export function minioInDocker(image: string): Source<S3Service> {
  return {
    description: `${image} in Docker`,
    prepare: () => pull(image),
    async start() {
      const { GenericContainer, Wait } = await testcontainers();
      const container = await new GenericContainer(image)
        .withEnvironment({
          MINIO_ROOT_USER: TEST_CREDENTIALS.accessKeyId,
          MINIO_ROOT_PASSWORD: TEST_CREDENTIALS.secretAccessKey,
        })
        // Under /tmp, because some images run as a user who cannot write elsewhere.
        .withCommand(["server", "/tmp/data"])
        .withExposedPorts(9000)
        .withWaitStrategy(Wait.forHttp("/minio/health/cluster", 9000))
        .start();
      return {
        endpoint: `http://${container.getHost()}:${container.getMappedPort(9000)}`,
        region: TEST_REGION,
        credentials: TEST_CREDENTIALS,
        stop: async () => void (await container.stop()),
      };
    },
  };
}

async function pull(image: string): Promise<void> {
  const { getContainerRuntimeClient, ImageName } = await testcontainers();
  const client = await getContainerRuntimeClient();
  await client.image.pull(ImageName.fromString(image));
}
