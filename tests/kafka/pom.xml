<?xml version="1.0" encoding="UTF-8"?>
<!--
  The jars that `make test-kafka` needs: a broker with all that it depends on, and Spark's Kafka source.
  spark.version must be that of the pyspark of constraints.txt.
-->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>dcube</groupId>
  <artifactId>test-broker</artifactId>
  <version>0</version>
  <packaging>pom</packaging>

  <properties>
    <spark.version>4.3.0</spark.version>
    <only/>
  </properties>

  <profiles>
    <profile>
      <id>broker</id>
      <properties><jars>broker</jars></properties>
      <dependencies>
        <dependency><groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId><version>4.3.1</version></dependency>
        <dependency><groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version></dependency>
      </dependencies>
    </profile>
    <profile>
      <id>spark</id>
      <properties><jars>spark</jars><only>spark-sql-kafka-0-10_2.13,spark-token-provider-kafka-0-10_2.13,kafka-clients,commons-pool2</only></properties>
      <dependencies>
        <dependency>
          <groupId>org.apache.spark</groupId><artifactId>spark-sql-kafka-0-10_2.13</artifactId><version>${spark.version}</version>
          <exclusions><exclusion><groupId>org.apache.hadoop</groupId><artifactId>*</artifactId></exclusion></exclusions>
        </dependency>
      </dependencies>
    </profile>
  </profiles>

  <build>
    <plugins>
      <plugin>
        <artifactId>maven-dependency-plugin</artifactId>
        <version>3.8.1</version>
        <configuration>
          <includeScope>runtime</includeScope>
          <includeArtifactIds>${only}</includeArtifactIds>
          <outputDirectory>${project.basedir}/../../.kafka/${jars}</outputDirectory>
        </configuration>
      </plugin>
    </plugins>
  </build>
</project>
