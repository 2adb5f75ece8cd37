<?xml version="1.0" encoding="UTF-8"?>
<!-- One jar serves every release: it is compiled against the oldest, and reaches what has changed by reflection. -->
<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>gramsim</groupId>
  <artifactId>gramsim-feed</artifactId>
  <version>1</version>

  <properties>
    <maven.compiler.release>11</maven.compiler.release>
    <project.build.sourceEncoding>UTF-8</project.build.sourceEncoding>
  </properties>

  <dependencies>
    <dependency>
      <groupId>org.neo4j</groupId>
      <artifactId>neo4j-kernel</artifactId>
      <version>4.4.42</version>
      <scope>provided</scope>
    </dependency>
  </dependencies>

  <build>
    <finalName>gramsim-feed</finalName>
    <sourceDirectory>${project.basedir}</sourceDirectory>
    <resources>
      <resource>
        <directory>${project.basedir}</directory>
        <targetPath>META-INF/services</targetPath>
        <includes>
          <include>org.neo4j.kernel.extension.ExtensionFactory</include>
        </includes>
      </resource>
    </resources>
    <plugins>
      <plugin>
        <artifactId>maven-compiler-plugin</artifactId>
        <version>3.13.0</version>
        <configuration>
          <proc>none</proc>
        </configuration>
      </plugin>
    </plugins>
  </build>
</project>
