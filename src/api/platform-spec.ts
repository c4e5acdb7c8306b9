// The fields by which a resource's Kubernetes objects are fitted to a platform's rules.
import * as z from "zod";
import { documented, passedOn } from "./fields.ts";
import { labels } from "./names.ts";

const texts = (longest: number) => z.record(z.string(), z.string().max(longest)).optional();

export const commonFields = {
  commonLabels: texts(63).meta({
    maxProperties: 32,
    ...documented("Labels to add to every object and pod that is made for this resource. A change replaces the pods.", {
      rule: `!('${labels.managedBy}' in self)`,
      message: `pgbaton finds its objects by ${labels.managedBy}: remove it`,
    }),
  }),
  commonAnnotations: texts(4096).meta({
    maxProperties: 32,
    description:
      "Annotations to add to every object and pod that is made for this resource. A change replaces the pods.",
  }),
  runAsUser: z
    .union([
      z
        .int()
        .min(1)
        .max(2 ** 31 - 1),
      z
        .string()
        .max(8)
        .regex(/^Platform$/),
    ])
    .optional()
    .describe(
      "The user and group id of every pod, or Platform to leave them to admission, as OpenShift requires. Default: 999 for pods that run Postgres, and 65532 for the others.",
    ),
};
export type CommonSpec = z.infer<z.ZodObject<typeof commonFields>>;

export const podTemplate = (pods: string, containers: string) =>
  passedOn()
    .optional()
    .describe(
      `A pod template (metadata and spec) that is merged over ${pods}, for sidecars, environment variables and volumes. Lists are merged by name, and pgbaton's own container is named ${containers}.`,
    );

export const serviceOptions = (service: string) =>
  z
    .object({
      type: z
        .enum(["ClusterIP", "NodePort", "LoadBalancer"])
        .optional()
        .describe("The Service's type. Default: ClusterIP."),
      labels: texts(63).meta({ description: "Labels to add to the Service.", maxProperties: 32 }),
      annotations: texts(4096).meta({
        description: "Annotations to add to the Service, such as those that configure a load balancer.",
        maxProperties: 32,
      }),
      loadBalancerClass: z.string().max(253).optional().describe("The implementation of a LoadBalancer Service."),
      loadBalancerSourceRanges: z
        .array(z.string().max(50))
        .max(100)
        .optional()
        .describe("The CIDR ranges of the clients that a LoadBalancer Service admits. Default: all."),
      externalTrafficPolicy: z
        .enum(["Cluster", "Local"])
        .optional()
        .describe(
          "With Local, the pod sees the address of an outside client, but the load balancer turns to another node, as after a failover, only after its own health check.",
        ),
      ipFamilyPolicy: z
        .enum(["SingleStack", "PreferDualStack", "RequireDualStack"])
        .optional()
        .describe("Whether the Service gets both an IPv4 and an IPv6 address. Default: SingleStack."),
    })
    .optional()
    .meta(
      documented(
        `Settings for the Service ${service}.`,
        {
          rule: "(has(self.type) && self.type == 'LoadBalancer') || !(has(self.loadBalancerClass) || has(self.loadBalancerSourceRanges) && size(self.loadBalancerSourceRanges) > 0)",
          message: "loadBalancerClass and loadBalancerSourceRanges need type: LoadBalancer",
        },
        {
          rule: "!has(self.externalTrafficPolicy) || (has(self.type) && self.type != 'ClusterIP')",
          message: "externalTrafficPolicy needs type: NodePort or LoadBalancer",
        },
      ),
    );
export type ServiceOptions = z.infer<ReturnType<typeof serviceOptions>>;

export const extraNames = (certificate: string) =>
  z
    .array(
      z
        .string()
        .max(253)
        .meta(
          documented("A DNS name, which may begin with a wildcard, or an IP address.", {
            rule: String.raw`isIP(self) || self.matches('^([*][.])?[a-z0-9]([a-z0-9-]*[a-z0-9])?([.][a-z0-9]([a-z0-9-]*[a-z0-9])?)*$')`,
            message: "must be a DNS name in small letters, such as db.example.com, or an IP address",
          }),
        ),
    )
    .max(32)
    .optional()
    .describe(`More names for ${certificate}, such as that of a load balancer. A change needs no restart.`);
