# Health checks for Argo CD. Merge this key into its ConfigMap argocd-cm.
apiVersion: v1
kind: ConfigMap
metadata: { name: argocd-cm, namespace: argocd }
data:
  resource.customizations: |
    "pgbaton.io/*":
      health.lua: |
        local status = obj.status or {}
        if status.observedGeneration ~= obj.metadata.generation or status.conditions == nil then
          return { status = "Progressing", message = "The operator has yet to see this spec." }
        end
        local conditions = {}
        for _, condition in ipairs(status.conditions) do conditions[condition.type] = condition end
        local ready = conditions.Ready or {}
        local configured = conditions.Configured or {}
        local progressing = conditions.Progressing or {}
        local function is(health, condition) return { status = health, message = condition.message } end

        local passesByItself = {
          RestartNeeded = true, VolumeGrowing = true, CertificatePending = true, NotRouted = true,
          PoolerUnavailable = true, EndpointStarting = true, MemberStarting = true, Running = true, Waiting = true,
          NoGateway = true, Comparing = true, TablesLoading = true, ConsumerStopped = true, SourceUnreachable = true,
        }
        if ready.reason == "Hibernated" or ready.reason == "Suspended" then return is("Suspended", ready) end
        if configured.reason == "Paused" then return is("Suspended", configured) end
        if configured.status == "False" and not passesByItself[configured.reason] then return is("Degraded", configured) end
        if progressing.status == "True" then return is("Progressing", progressing) end
        if configured.status == "Unknown" then return is("Progressing", configured) end
        if ready.status == "True" or ready.reason == "Scheduled" then return is("Healthy", ready) end
        if ready.status == "False" and not passesByItself[ready.reason] then return is("Degraded", ready) end
        return is("Progressing", ready)
