import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;
import org.apache.kafka.server.policy.CreateTopicPolicy;

/** Refuses what MSK Serverless does: two settings, and messages over 8 MiB. */
public class ManagedPolicy implements CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        Map<String, String> settings = request.configs();
        if (request.topic().startsWith("__")) {
            return;
        }
        if (settings.containsKey("segment.bytes") || settings.containsKey("min.insync.replicas")
                || Integer.parseInt(settings.getOrDefault("max.message.bytes", "0")) > 8 << 20) {
            throw new PolicyViolationException("This service does not allow those settings.");
        }
        if (request.numPartitions() != null && request.numPartitions() > 100) {
            throw new PolicyViolationException("This service allows 100 partitions.");
        }
    }

    public void configure(Map<String, ?> settings) {}

    public void close() {}
}
