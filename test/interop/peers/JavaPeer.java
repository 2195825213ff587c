import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.io.PrintStream;
import java.io.UncheckedIOException;
import java.net.URI;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Base64;
import java.util.Map;
import java.util.TreeMap;
import org.apache.activemq.ActiveMQConnectionFactory;
import org.apache.camel.ExchangePattern;
import org.apache.camel.builder.RouteBuilder;
import org.apache.camel.component.activemq.ActiveMQComponent;
import org.apache.camel.main.Main;
import org.apache.camel.util.json.JsonObject;
import org.springframework.amqp.core.Message;
import org.springframework.amqp.core.MessageBuilder;
import org.springframework.amqp.core.ReceiveAndReplyMessageCallback;
import org.springframework.amqp.rabbit.connection.CachingConnectionFactory;
import org.springframework.amqp.rabbit.core.RabbitTemplate;

/** Camel over JMS, or Spring AMQP, by the URL. See ../peers.test.ts for the arguments and the lines that it prints. */
public class JavaPeer {
  static final Map<String, String> CONTENT_TYPES = Map.of(
      "text", "text/plain",
      "json", "application/json",
      "binary", "application/octet-stream",
      "protobuf", "application/x-protobuf");
  static final Map<String, Object> HEADERS = Map.of("name", "Zo\u00eb \u7f8a", "count", 7);
  static final PrintStream OUT = new PrintStream(System.out, true, UTF_8);
  static final long TIMEOUT = 60_000;
  static String prefix;
  static Path folder;

  public static void main(String[] arguments) throws Exception {
    URI server = URI.create(arguments[0]);
    prefix = arguments[1];
    folder = Path.of(arguments[2]);
    if (server.getScheme().equals("amqp")) springAmqp(server);
    else camel(server);
    System.in.read();
    System.exit(0);
  }

  static void camel(URI server) throws Exception {
    String[] login = server.getUserInfo().split(":", 2);
    var jms = new ActiveMQComponent();
    jms.setConnectionFactory(
        new ActiveMQConnectionFactory(login[0], login[1], "tcp://" + server.getHost() + ":" + server.getPort()));
    var main = new Main();
    main.bind("activemq", jms);
    main.configure().addRoutesBuilder(new RouteBuilder() {
      @Override
      public void configure() {
        for (String kind : CONTENT_TYPES.keySet()) {
          from(jmsQueue(kind, "out")).process(exchange -> report("output", kind, exchange.getIn()));
          from(jmsQueue(kind, "peer")).process(exchange -> {
            report("request", kind, exchange.getIn());
            fill(exchange.getIn(), kind);
          });
        }
      }
    });
    main.start();

    var producer = main.getCamelTemplate();
    for (String kind : CONTENT_TYPES.keySet()) {
      var sent = producer.send(jmsQueue(kind, "in"), exchange -> fill(exchange.getIn(), kind));
      // One request has Camel's own correlation id, and the others rely on the JMS rule for a request with none.
      String service = jmsQueue(kind, "service") + "?requestTimeout=" + TIMEOUT
          + "&useMessageIDAsCorrelationID=" + !kind.equals("text");
      var answered = producer.send(service, ExchangePattern.InOut, exchange -> fill(exchange.getIn(), kind));
      if (sent.isFailed()) throw sent.getException();
      if (answered.isFailed()) throw answered.getException();
      report("reply", kind, answered.getMessage());
    }
  }

  static String jmsQueue(String kind, String role) {
    return "activemq:queue:" + prefix + kind + "." + role;
  }

  static void fill(org.apache.camel.Message message, String kind) {
    byte[] bytes = sample(kind);
    message.setBody(kind.equals("text") || kind.equals("json") ? new String(bytes, UTF_8) : bytes);
    HEADERS.forEach(message::setHeader);
  }

  static void report(String step, String kind, org.apache.camel.Message message) {
    Object body = message.getBody();
    byte[] bytes = body instanceof String text ? text.getBytes(UTF_8) : (byte[]) body;
    report(step, kind, bytes, message.getHeaders(), Map.of("text", body instanceof String));
  }

  static void springAmqp(URI server) {
    var rabbit = new RabbitTemplate(new CachingConnectionFactory(server));
    rabbit.setReplyTimeout(TIMEOUT);
    rabbit.setReceiveTimeout(TIMEOUT);
    for (String kind : CONTENT_TYPES.keySet()) {
      String queue = prefix + kind;
      rabbit.send(queue + ".in", amqpMessage(kind));
      report("output", kind, rabbit.receive(queue + ".out"));
      report("reply", kind, rabbit.sendAndReceive(queue + ".service", amqpMessage(kind)));
      rabbit.<Message, Message>receiveAndReply(queue + ".peer", (ReceiveAndReplyMessageCallback) request -> {
        report("request", kind, request);
        return amqpMessage(kind);
      });
    }
  }

  static Message amqpMessage(String kind) {
    return MessageBuilder.withBody(sample(kind)).setContentType(CONTENT_TYPES.get(kind)).copyHeaders(HEADERS).build();
  }

  static void report(String step, String kind, Message message) {
    report(step, kind, message.getBody(), message.getMessageProperties().getHeaders(), Map.of());
  }

  static void report(String step, String kind, byte[] body, Map<String, Object> headers, Map<String, Object> more) {
    var shown = new TreeMap<String, Object>();
    headers.forEach((name, value) -> shown.put(name, value instanceof Number ? value : String.valueOf(value)));
    var line = new JsonObject(more);
    line.putAll(Map.of("step", step, "kind", kind, "body", Base64.getEncoder().encodeToString(body), "headers", shown));
    OUT.println(line.toJson());
  }

  static byte[] sample(String kind) {
    try {
      return Files.readAllBytes(folder.resolve(kind));
    } catch (IOException error) {
      throw new UncheckedIOException(error);
    }
  }
}
