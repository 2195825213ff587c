import jakarta.jms.Session;
import jakarta.jms.TextMessage;
import java.net.URLDecoder;
import org.apache.activemq.ActiveMQConnectionFactory;

/** Sends JMS messages that Classic hands to STOMP badly. Arguments: URL, user, encoded password, queue, send or receive. */
public class OddMessages {
  public static void main(String[] arguments) throws Exception {
    var factory = new ActiveMQConnectionFactory(arguments[1], URLDecoder.decode(arguments[2], "UTF-8"), arguments[0]);
    try (var connection = factory.createConnection()) {
      var session = connection.createSession(false, Session.AUTO_ACKNOWLEDGE);
      var queue = session.createQueue(arguments[3]);
      if (arguments[4].equals("receive")) {
        connection.start();
        System.out.println(((TextMessage) session.createConsumer(queue).receive(60_000)).getText());
        return;
      }
      var producer = session.createProducer(queue);
      String[][] properties = {{"content-length", "2"}, {"DOMAIN\\user", "me"}, {"JMSType", "typed"}};
      for (String[] property : properties) {
        var message = session.createTextMessage(property[0]);
        message.setStringProperty(property[0], property[1]);
        producer.send(message);
      }
    }
  }
}
