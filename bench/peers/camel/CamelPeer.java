import com.fasterxml.jackson.databind.ObjectMapper;
import com.fasterxml.jackson.databind.node.ObjectNode;
import java.net.URI;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.activemq.ActiveMQConnectionFactory;
import org.apache.camel.CamelContext;
import org.apache.camel.Exchange;
import org.apache.camel.builder.RouteBuilder;
import org.apache.camel.component.activemq.ActiveMQComponent;
import org.apache.camel.component.springrabbit.SpringRabbitMQComponent;
import org.apache.camel.impl.DefaultCamelContext;
import org.springframework.amqp.rabbit.connection.CachingConnectionFactory;

/** CamelPeer rabbitmq CONSUMERS | activemq CONSUMERS | steps COUNT. It reports as ../work.js does. */
public class CamelPeer {
  static final String PREFIX = System.getenv().getOrDefault("DROVER_PREFIX", "");
  static final int PREFETCH = 500;
  static final ObjectMapper JSON = new ObjectMapper();
  static final AtomicLong RELAYED = new AtomicLong();

  public static void main(String[] arguments) throws Exception {
    CamelContext camel = new DefaultCamelContext();
    int number = Integer.parseInt(arguments[1]);
    switch (arguments[0]) {
      case "rabbitmq" -> rabbitMq(camel, number);
      case "activemq" -> activeMq(camel, number);
      default -> steps(camel, number);
    }
    Runtime.getRuntime().addShutdownHook(new Thread(camel::stop));
    Thread.currentThread().join();
  }

  /** Each consumer waits for its send's confirm, so their number is what tunes it. */
  static void rabbitMq(CamelContext camel, int consumers) throws Exception {
    var connections = new CachingConnectionFactory(URI.create(System.getenv("RABBITMQ_URL")));
    connections.setPublisherConfirmType(CachingConnectionFactory.ConfirmType.SIMPLE);
    connections.setChannelCacheSize(consumers);
    var rabbit = new SpringRabbitMQComponent();
    rabbit.setConnectionFactory(connections);
    camel.addComponent("rabbit", rabbit);
    relay(camel,
        "rabbit:default?autoDeclare=false&messageListenerContainerType=SMLC&queues=" + PREFIX + "in"
            + "&concurrentConsumers=" + consumers + "&prefetchCount=" + PREFETCH / consumers,
        "rabbit:default?confirm=enabled&usePublisherConnection=true&routingKey=" + PREFIX + "out");
  }

  /** A persistent send waits for the broker's answer. Local transactions were no faster. */
  static void activeMq(CamelContext camel, int consumers) throws Exception {
    String[] login = URI.create(System.getenv("ACTIVEMQ_URL")).getUserInfo().split(":", 2);
    var connections = new ActiveMQConnectionFactory(login[0], login[1], System.getenv("OPENWIRE_URL"));
    connections.getPrefetchPolicy().setQueuePrefetch(PREFETCH / consumers);
    connections.setCopyMessageOnSend(false);
    connections.setWatchTopicAdvisories(false);
    var jms = new ActiveMQComponent();
    var cached = new org.springframework.jms.connection.CachingConnectionFactory(connections);
    cached.setSessionCacheSize(2 * consumers);
    jms.setConnectionFactory(cached);
    jms.setAcknowledgementModeName("CLIENT_ACKNOWLEDGE");
    jms.setCacheLevelName("CACHE_CONSUMER");
    camel.addComponent("jms", jms);
    relay(camel, "jms:" + PREFIX + "in?concurrentConsumers=" + consumers, "jms:" + PREFIX + "out");
  }

  static void relay(CamelContext camel, String from, String to) throws Exception {
    RouteBuilder.addRoutes(camel, routes -> routes.from(from).process(CamelPeer::change).to(to));
    camel.start();
  }

  static void change(Exchange exchange) throws Exception {
    var order = (ObjectNode) JSON.readTree(exchange.getIn().getBody(byte[].class));
    exchange.getIn().setBody(JSON.writeValueAsBytes(order.put("status", "seen")));
    long count = RELAYED.incrementAndGet();
    if (count == 1 || count % 500 == 0) System.out.println("relayed " + count);
  }

  /** Ten steps that each add one, called from one thread. Pooling the exchanges made it slower. */
  static void steps(CamelContext camel, int count) throws Exception {
    long[] sum = {0};
    RouteBuilder.addRoutes(camel, routes -> {
      var route = routes.from("direct:steps");
      for (int step = 0; step < 9; step++)
        route.process(exchange -> exchange.getIn().setBody((Integer) exchange.getIn().getBody() + 1));
      route.process(exchange -> sum[0] += (Integer) exchange.getIn().getBody());
    });
    camel.start();
    var producer = camel.createProducerTemplate();
    var endpoint = camel.getEndpoint("direct:steps");
    for (String pass : new String[] {"warm", "done"}) {
      sum[0] = 0;
      for (int number = 0; number < count; number++) producer.sendBody(endpoint, number);
      System.out.println(pass + " " + sum[0]);
    }
  }
}
